"""`python -m benchmarks [GROUP...]` prints a Markdown table of speeds. All groups take fifteen minutes."""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import plans, ratios, surveys, whole_jobs

GROUPS = {
    measure.__name__: measure
    for measure in (
        *(ratios.batch, ratios.environment, ratios.under_load, ratios.kriging, ratios.planners, ratios.planning),
        ratios.stacking,
        ratios.tour_bound,
        *(ratios.forecasts, ratios.places, ratios.fleet, plans.flight_plan, surveys.gaps, surveys.gaussian_process),
        *(whole_jobs.scaling, whole_jobs.leaks, whole_jobs.memory, whole_jobs.training, whole_jobs.importing),
    )
}

if not set(sys.argv[1:]) <= GROUPS.keys():
    sys.exit(f"Choose from: {', '.join(GROUPS)}")
print("| work | ours | peer | figure |\n|---|---|---|---|")
with threadpool_limits(1):
    for name in sys.argv[1:] or GROUPS:
        for line in GROUPS[name]():
            print("|", " | ".join(line), "|", flush=True)
