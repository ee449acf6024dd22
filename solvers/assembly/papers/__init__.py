"""The methods of Earl, Song and Hicks, as they describe them."""
