"""The parts of `cgfast.torch.CGFast`."""
