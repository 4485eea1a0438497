"""The apps form on a batch: observing, acting, and what came of each entry."""
