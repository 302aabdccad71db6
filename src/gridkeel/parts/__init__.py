"""What assets and markets are written in: fields, the problem they add to, and the rules they follow."""
