"""From files to a store of positions, and from a store to minibatches."""
