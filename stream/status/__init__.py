"""What is wrong with an installation, and how it has been doing."""
