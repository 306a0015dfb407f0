module carillon/standin

go 1.22

require github.com/gomodule/redigo v1.9.3

require github.com/robfig/cron/v3 v3.0.1
