"""The LightningModule, the parts that it works with, and its adaptations to Lightning."""
