"""What the algorithms need besides to carry a mixture, or modes."""
