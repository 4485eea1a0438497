"""Policies of the apps form, and PPO with credit for each app."""
