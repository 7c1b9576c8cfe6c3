import fracsched as fs

print(fs.compare("wordcount", ["fifo", "pipeline", "pipeline@fractional"]))
