# Writes the trace of examples/lab/shift.toml: 40 s of requests, whose ranks are reversed after 22 s.
BEGIN {
    objects = 5000; rate = 5000; srand(1)
    for (rank = 1; rank <= objects; rank++) upto[rank] = total += rank ^ -0.8
    print "time,object"
    for (request = 0; request < 40 * rate; request++) {
        draw = rand() * total; low = 1; high = objects
        while (low < high) {
            middle = int((low + high) / 2)
            if (upto[middle] < draw) low = middle + 1; else high = middle
        }
        print request / rate ",/obj/" (request < 22 * rate ? low : objects + 1 - low)
    }
}
