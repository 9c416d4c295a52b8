"""What a generator did, and the evidence that it left in each token."""
