"""The methods that draw from a posterior by Markov chains."""
