"""The LightningModule, its protocols, callbacks, checkpoints and loggers."""
