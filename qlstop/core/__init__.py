"""The stopping problem and its four parts: a model, a contract, a basis and the walk."""
