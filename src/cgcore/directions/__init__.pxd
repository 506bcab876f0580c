# The methods: from a finished step to the next direction.
