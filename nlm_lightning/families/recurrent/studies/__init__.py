"""What `analyze` can do with a recurrent network."""
