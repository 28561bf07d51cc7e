"""Published observables by name: ``catalogue.toml`` defines them, in terms of correlators."""
