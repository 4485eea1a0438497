"""What a station can know of each job, from observations alone: records, forecasts and memory."""
