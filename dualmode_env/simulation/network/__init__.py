"""Several stations: who serves whom, and what each hears of the others. The link does the rest."""
