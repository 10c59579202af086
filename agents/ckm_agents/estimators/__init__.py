"""The learned estimator: a network that predicts SINR and outage from what the UAV knows."""
