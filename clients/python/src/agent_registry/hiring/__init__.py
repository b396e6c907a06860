"""`agent.hire`. Only `types` may be imported without the A2A SDK, which is optional."""
