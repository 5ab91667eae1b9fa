"""From a bare series to an answer: screening, candidate models, and the choice among them."""
