"""What `srpt` and `pipeline:objective=completion` share: both decide anew at each event."""
