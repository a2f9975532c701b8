"""AdWords: budgets that bids use up. docs/adwords.md describes the model."""
