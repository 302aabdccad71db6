"""What to buy: the sizes with the least net present cost, as a policy will run them."""
