"""The formats of the lean protocols' messages. Each is one function that both writes and reads."""
