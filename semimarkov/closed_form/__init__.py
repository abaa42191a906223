"""Closed forms for exponential, Erlang, hyperexponential and Coxian laws, and what is left for other laws."""
