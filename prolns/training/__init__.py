"""All that stands around the training loop: settings, shops, validation, speed on a GPU, and the run's folder."""
