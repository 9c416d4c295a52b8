"""What a bag is bound to, and how it is stored."""
