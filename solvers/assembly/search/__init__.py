"""Searches over sequences and machines, by simulated annealing on a deterministic surrogate of the uncertain shop.

The files build on each other in this order:

    state       the records that the annealer works on
    links       changes to the machines' queues, and undoing them
    passes      the forward and backward pass, as far as a move reaches
    evaluation  timing a move, and keeping or undoing it
    selection   which operation to move
    insertion   where to put an operation that has been taken out
    moves       the five kinds of move
    surrogate   from a problem to those records, and back to a solution
    annealing   one run of the annealer
    context     what the strategies share
    single_run, multi_start, time_decomposition    three strategies, for three sizes of shop and budget
    auto        the default method, which picks one
"""
