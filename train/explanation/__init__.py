"""Why each job was missed: what is logged while an agent plays, the rule for causes, and the pictures."""
