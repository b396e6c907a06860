/** This node and its peers. An arrow runs from the one who trusts to the one who is trusted. */
import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { BOUNDS } from '../limits.js';
import { toneOf } from '../parts/badges.js';
import { directionOf, healthOf, healthText, lagOf, troubledFirst } from './peer-table.js';

/** Side by side where there is room, and as an indented tree on a phone. */
const LAYOUTS = {
  wide: { width: 760, box: 190, step: 72, top: 28 },
  narrow: { width: 330, box: 150, step: 64, top: 100 },
};
type Layout = keyof typeof LAYOUTS;

const captionOf = (peer: Peer): string =>
  [healthText(peer), lagOf(peer) && `lag ${lagOf(peer)}`].filter(Boolean).join(' · ');

function Box({
  x,
  y,
  width,
  name,
  home,
}: {
  x: number;
  y: number;
  width: number;
  name: string;
  home?: boolean;
}): VNode {
  const fits = Math.floor(width / 8.5);
  return (
    <g class={home ? 'box home' : 'box'}>
      <rect x={x + 1} y={y - 21} width={width - 2} height="42" rx="10" />
      <text x={x + width / 2} y={y + 5}>
        {name.length > fits ? `${name.slice(0, fits - 1)}…` : name}
      </text>
    </g>
  );
}

function Drawing({ home, peers, layout }: { home: string; peers: Peer[]; layout: Layout }): VNode {
  const { width, box, step, top } = LAYOUTS[layout];
  const isWide = layout === 'wide';
  const bottom = top + (peers.length - 1) * step;
  const homeY = isWide ? (top + bottom) / 2 : 24;
  const end = width - box - 4;
  const description = peers.map((peer) => `${peer.org}: ${directionOf(peer)}, ${captionOf(peer)}`).join('. ');
  return (
    <svg
      class={`graph ${layout}`}
      viewBox={`0 0 ${width} ${bottom + 28}`}
      role="img"
      aria-label={`Trust graph. ${description}`}
    >
      {peers.map((peer, at) => {
        const y = top + at * step;
        // Each link leaves from a point of its own, so that the arrowheads stay apart.
        const startY = homeY + (at - (peers.length - 1) / 2) * Math.min(14, 36 / peers.length);
        const startX = 10 + (peers.length - 1 - at) * Math.min(14, 48 / peers.length);
        const path = isWide
          ? `M${box + 12} ${startY} C${box + 110} ${startY} ${box + 80} ${y} ${box + 180} ${y} H${end - 8}`
          : `M${startX} 57 V${y - 10} q0 10 10 10 H${end - 8}`;
        const back = isWide ? `M${box + 3} ${startY} l10 -5 v10z` : `M${startX} 48 l-5 10 h10z`;
        return (
          <g key={peer.org} class={`link ${toneOf(healthOf(peer))}`}>
            <path class={healthOf(peer) === 'trusted' ? 'line' : 'line broken'} d={path} />
            {peer.we_trust && <path d={`M${end + 1} ${y} l-10 -5 v10z`} />}
            {peer.they_trust && <path d={back} />}
            <text x={end - 14} y={y - 9}>
              {captionOf(peer)}
            </text>
            <Box x={width - box} y={y} width={box} name={peer.org} />
          </g>
        );
      })}
      <Box x={0} y={homeY} width={box} name={home} home />
    </svg>
  );
}

export function TrustGraph({ home, peers }: { home: string; peers: Peer[] }): VNode {
  const drawn = troubledFirst(peers).slice(0, BOUNDS.drawnPeers);
  return (
    <>
      <Drawing home={home} peers={drawn} layout="wide" />
      <Drawing home={home} peers={drawn} layout="narrow" />
      {drawn.length < peers.length && (
        <p class="note">{peers.length - drawn.length} more are listed below.</p>
      )}
    </>
  );
}
