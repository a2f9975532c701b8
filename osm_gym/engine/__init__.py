"""The rules of play, the state and its reward rule, the policy interface, rollouts and the agent."""
