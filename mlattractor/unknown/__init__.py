"""Learn a delay map from one series, and judge whether it is chaotic.

`posterior.learn` is the way in. It chooses a scale (`scales`), a season's harmonics (`drivers`) and some lags
(`embedding`), samples maps and true states (`chains`), and takes each map's Lyapunov exponent (`chaos`). `prediction`
runs those maps forward, and `caveats` says what a series needs and what to warn of.
"""
