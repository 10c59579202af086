"""Run folders as policies and as estimators. Evaluation reaches them through entry points, as it does anyone's."""
