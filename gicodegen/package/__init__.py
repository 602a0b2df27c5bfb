"""A generated package: the contract between the compiler that writes it and the runtime that reads it."""
