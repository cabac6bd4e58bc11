"""The paper's strategies. `ridematch_env.evaluation.make_policy` builds them by name."""
