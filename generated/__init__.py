"""The examples' packages, which are also the compiler's golden files."""
