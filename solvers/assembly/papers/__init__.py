"""Holds the methods of Earl, Song and Hicks as they describe them, beside which the default method can be measured."""
