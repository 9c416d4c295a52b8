"""What signatures buy on given labelled texts: the engine of `sigstream evaluate`."""
