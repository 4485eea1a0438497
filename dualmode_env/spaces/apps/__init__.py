"""The apps form: a row of features and of actions for each app."""
