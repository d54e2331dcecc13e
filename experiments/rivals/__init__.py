"""The paper's two rivals, written from their descriptions and run on our paths."""
