"""What a job works with: its problem, workers, memory plan and graph."""
