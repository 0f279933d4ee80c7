# The base of every run. Presets in scenario/ and experiment/, then the command line, override it.
# It sets nothing, since each key's default is declared with the key: see `python -m pipeline -h`.
