"""The state, the reward rule, the policy interface and the compiled rollout."""
