"""Tasks, their rules, their objective and their observations. None of it holds the truth."""

from ckm_gym.flight.aircraft import Aircraft, leg_effort
from ckm_gym.flight.named_tasks import TASKS, core_tasks, for_training, is_task, named_task, tasks_of
from ckm_gym.flight.objective import (
    CELL_COST,
    CONFLICTS,
    ENERGY,
    FRESH,
    HANDOVERS,
    LEG_COLUMNS,
    LENGTH,
    LONG_OUTAGE,
    MSE,
    OUTAGE,
    TERMS,
    VIOLATION,
    LegColumns,
    Objective,
    expected_prices,
)
from ckm_gym.flight.rules import Presentation, Rules
from ckm_gym.flight.task import CITY_SETTINGS, TASK_SETTINGS, Task, check_fit, checked_waypoint
from ckm_gym.observation.kinds import OBSERVATIONS, observation_of
from ckm_gym.observation.observing import space_of, view_shape, without_team
