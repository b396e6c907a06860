# The full image has the compiler that better-sqlite3 needs where it has no prebuilt binary.
FROM node:24-bookworm AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts && npm rebuild better-sqlite3
COPY tsconfig.json ./
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY federation federation
COPY deploy deploy
# A new volume takes its owner from the folder that it covers.
RUN install -d -o 1000 -g 1000 -m 700 /data /backups
ENV PATH=/app/deploy/bin:$PATH \
    NODE_ENV=production \
    AGENT_REGISTRY_DATA=/data \
    AGENT_REGISTRY_HOST=0.0.0.0 \
    AGENT_REGISTRY_PORT=7420
USER 1000:1000
EXPOSE 7420
HEALTHCHECK --interval=5s --timeout=4s --start-period=30s CMD ["node", "/app/deploy/health.js"]
ENTRYPOINT ["agent-registry"]
CMD ["serve"]
