"""Plain rules: the simple baselines, `standard`, `index` and `pretrained`."""
