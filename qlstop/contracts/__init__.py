"""The contracts that come with qlstop: options, notes, deals on rates and users' functions."""
