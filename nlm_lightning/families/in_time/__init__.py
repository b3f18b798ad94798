"""What both families do with a recording: draw a bin, update the inputs, and draw again."""
