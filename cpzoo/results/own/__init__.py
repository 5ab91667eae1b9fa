"""Reading the results of a model that a user declared.

Each set of changes gets a *description*: a group of the result, ``changes_0``, ``changes_1`` and so
on, that holds the changes and their series in the library's own terms. It is read from the model's
graph if the model is at hand, and otherwise from the names and shapes in the result.
"""
