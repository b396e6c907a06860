import './jitless.js';
import './styles/base.css';
import './styles/layout.css';
import './styles/parts.css';
import './styles/graph.css';
import './styles/agents.css';
import './styles/calls.css';
import './styles/people.css';
import './styles/approvals.css';
import { render } from 'preact';
import { App } from './app.js';
import { keepScroll } from './place.js';

// The browser fetches the icon again after each navigation, by which time a relative address points elsewhere.
const icon = document.querySelector<HTMLLinkElement>('link[rel=icon]');
icon?.setAttribute('href', icon.href);

render(<App />, document.getElementById('app') as HTMLElement);
keepScroll();
