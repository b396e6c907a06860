# For @modelcontextprotocol/server-filesystem 2026.8.31. Each rule names every path that its tool touches, so a
# grant confines its holder to a folder with: --when '(resource + "/").startsWith("/srv/docs/public/")'
#
# Each tool is listed by name. One that a later version adds needs files:ITS_NAME, until it has a rule here.
rules:
  - { tool: read_file, capability: "files:read", resource: "{path}" }
  - { tool: read_text_file, capability: "files:read", resource: "{path}" }
  - { tool: read_media_file, capability: "files:read", resource: "{path}" }
  - { tool: read_multiple_files, capability: "files:read", resource: "{paths}" }
  - { tool: list_directory, capability: "files:read", resource: "{path}" }
  - { tool: list_directory_with_sizes, capability: "files:read", resource: "{path}" }
  - { tool: directory_tree, capability: "files:read", resource: "{path}" }
  - { tool: search_files, capability: "files:read", resource: "{path}" }
  - { tool: get_file_info, capability: "files:read", resource: "{path}" }

  - { tool: write_file, capability: "files:write", resource: "{path}" }
  # Its result shows the lines around each edit, so whoever may write a file can read it.
  - { tool: edit_file, capability: "files:write", resource: "{path}" }
  - { tool: create_directory, capability: "files:write", resource: "{path}" }
  - { tool: move_file, capability: "files:write", resource: ["{source}", "{destination}"] }

  # It names the folders on the server's command line. It has no resource, so grant it without a condition.
  - { tool: list_allowed_directories, capability: "files:folders" }
