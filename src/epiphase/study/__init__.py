"""From study files to experiments: each one model, with its cells."""
