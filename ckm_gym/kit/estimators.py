"""Estimators, and the belief that they keep. None of it holds the truth."""

from ckm_gym.estimation.answers import estimator_name
from ckm_gym.estimation.belief import Belief
from ckm_gym.estimation.fitted import Fitted
from ckm_gym.estimation.kriging.estimators import LocalKriging
from ckm_gym.estimation.kriging.kriged_map import Estimate
from ckm_gym.estimation.kriging.noisy import noisy_draws
from ckm_gym.estimation.kriging.surveys import Draws, SurveyModel
from ckm_gym.estimation.kriging.variogram import fit_variogram
from ckm_gym.estimation.loading import EstimatorSpec
from ckm_gym.estimation.patches import NORMAL_95, patch_ranks
from ckm_gym.estimation.scores import BINS, score_belief
from ckm_gym.estimation.skyline.estimator import FollowingSkyline
