"""Train an agent and compare it with the baselines. `python train.py --help` lists the options."""

from ckm_agents.command import main

if __name__ == "__main__":
    main()
